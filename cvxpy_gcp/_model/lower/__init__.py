"""From what the user wrote, in cone form or as DQCP, to one description: a `Model`."""
