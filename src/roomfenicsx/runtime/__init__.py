"""What every layer needs: MPI helpers, progress reports, facts about the machine, and the errors."""
