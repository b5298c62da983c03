"""The Network class, its conversions and graph algorithms."""
