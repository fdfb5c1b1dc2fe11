"""Everything that diagonalises H. No circuit backend imports it."""
