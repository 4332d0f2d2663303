"""From a level to a cone program, and from its reply to theta."""
