// A column along z, in mm: 100 across and 300 high, with its axis through the origin.
// Flow enters at the bottom, through a support layer 40 high.
//   gmsh -3 packed_column.geo
SetFactory("OpenCASCADE");
radius = 50; height = 300; support = 40;

Cylinder(1) = {0, 0, 0, 0, 0, support, radius};
Cylinder(2) = {0, 0, support, 0, 0, height - support, radius};
BooleanFragments{Volume{1, 2}; Delete;}{}
Mesh.MeshSizeMin = 12.5;
Mesh.MeshSizeMax = 12.5;

r = radius + 1;
inlet[] = Surface In BoundingBox{-r, -r, -1, r, r, 1};
outlet[] = Surface In BoundingBox{-r, -r, height - 1, r, r, height + 1};
wall[] = Abs(CombinedBoundary{Volume{1, 2};});
wall[] -= {inlet[], outlet[]};

Physical Surface("inlet", 1) = {inlet[]};
Physical Surface("outlet", 2) = {outlet[]};
Physical Surface("wall", 3) = {wall[]};
Physical Volume("bed", 1) = {2};
Physical Volume("support", 2) = {1};
