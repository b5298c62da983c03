"""Many and weak instruments, and quadratic moments."""
