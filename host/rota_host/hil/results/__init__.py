"""What a harness run leaves behind: outcomes, files and pictures."""
