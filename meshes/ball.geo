// The unit ball.
//   gmsh -3 ball.geo
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Mesh.MeshSizeMin = 0.245;
Mesh.MeshSizeMax = 0.245;

Physical Surface("edge", 1) = {1};
Physical Volume("domain", 1) = {1};
