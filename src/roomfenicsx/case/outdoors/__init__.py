"""The [outdoors] table, and the weather as signals: the air, the sky, and the sun on any plane."""
