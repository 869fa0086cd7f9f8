"""ROS bags: ``storage`` gives their messages, ``messages`` the vectors in those, ``pairing`` the units."""
