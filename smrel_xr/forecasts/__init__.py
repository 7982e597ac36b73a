"""What comes next, for each unit and for the fleet."""
