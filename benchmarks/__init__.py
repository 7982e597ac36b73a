"""Speed, memory and coverage. `python -m benchmarks` runs the speed ones."""
