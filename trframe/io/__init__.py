"""Problem files, solution files and reports. Import these functions from `trframe`."""
