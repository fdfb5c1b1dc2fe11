"""What works on the matrix of H. No circuit backend imports it."""
