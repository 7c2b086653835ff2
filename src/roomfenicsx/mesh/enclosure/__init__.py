"""The geometry of radiation: the room's surface in patches, their view factors, and what they exchange."""
