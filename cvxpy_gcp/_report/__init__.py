"""What a solve returns: its status, its report and its multipliers."""
