"""From an outbreak to its posterior: first guesses, the movement and the terms."""
