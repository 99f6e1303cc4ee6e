"""The core has no I/O and no clock: readings and the time go in, predictions and sign messages come out."""
