"""Steppers that execute a method on any semi-discrete system. They know no grid."""
