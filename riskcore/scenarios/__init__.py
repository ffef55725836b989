"""The economy's baseline path, and scenarios that change it."""
