"""From a reference to thrust and body rates."""
