"""Long-running peers for programs that users start themselves."""
