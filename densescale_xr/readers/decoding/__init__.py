"""From stored numbers to values: CF conventions, colour, sample types and orientation."""
