// A catalytic converter along x, in mm: a pipe, a cone, the monolith, a cone and a pipe. gmsh's -clmax sets the size.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 50, 0, 0, 25};
Cone(2) = {50, 0, 0, 60, 0, 0, 25, 60};
Cylinder(3) = {110, 0, 0, 150, 0, 0, 60};
Cone(4) = {260, 0, 0, 60, 0, 0, 60, 25};
Cylinder(5) = {320, 0, 0, 50, 0, 0, 25};
BooleanFragments{ Volume{1:5}; Delete; }{}
Physical Volume("monolith") = {3};
Physical Volume("open") = {1, 2, 4, 5};

inlet() = Surface In BoundingBox{-1, -99, -99, 1, 99, 99};
outlet() = Surface In BoundingBox{369, -99, -99, 371, 99, 99};
can() = Abs(CombinedBoundary{ Volume{:}; });
can() -= inlet();
can() -= outlet();
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("can") = {can()};
