"""What is to be run, as plain data: readings, requests and rounds."""
