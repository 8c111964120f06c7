"""What a cycle costs on more ranks than there are. docs/methods/scaling.md has the method."""
