"""Printed and notebook output."""
