"""Rules, shot allocation, estimates and error theory: arrays in, arrays out."""
