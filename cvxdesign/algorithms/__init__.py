"""Reference implementations of the published algorithms. They share one loop and stopping rule."""
