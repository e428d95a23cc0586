"""What changed between two populations with the same zones."""
