//! Crowds: open groups with their viewers, and the work that must not grow with the square of a group.
