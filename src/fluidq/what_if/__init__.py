"""What to change: changed models beside the present one, and the machines that each shift needs."""
