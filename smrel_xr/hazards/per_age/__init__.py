"""The paper's model: one probability for each state, age and transition."""
