// The unit disc.
//   gmsh -2 disc.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Mesh.MeshSizeMin = 0.2;
Mesh.MeshSizeMax = 0.2;

Physical Curve("edge", 1) = {1};
Physical Surface("domain", 1) = {1};
