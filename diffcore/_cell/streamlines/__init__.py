"""The cell problem of a steady planar flow, by finite elements on a mesh cut along streamlines.

`background` lays a mesh round the critical points of the `stream` function, `contours` cuts it
along level lines, `elements` bends it onto the true ones, and `system` solves on the pieces. The
space holds functions of the stream function exactly, so only noise crosses a streamline.
"""
