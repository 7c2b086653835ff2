"""The result folder, figures and report. Computes nothing, and reads only what was stored."""
