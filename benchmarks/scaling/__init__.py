"""What a rank sends and holds as ranks are added. docs/methods/scaling.md has the method."""
