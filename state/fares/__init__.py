"""What fare data leaves out: where a tap was made, and where its rider got off."""
