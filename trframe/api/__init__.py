"""Turns users' arguments into the types of `core`. Import these functions from `trframe`."""
