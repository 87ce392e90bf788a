// The square (0, 2)^2 less [1, 2]^2, in right triangles with legs of 1/8.
//   gmsh -2 l_shape.geo
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(4) = {2, 1, 0};
Point(5) = {1, 1, 0}; Point(6) = {1, 2, 0}; Point(7) = {0, 2, 0}; Point(8) = {0, 1, 0};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Line(9) = {2, 5}; Line(10) = {5, 8};

Curve Loop(1) = {1, 9, 10, 8};  Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -9};  Plane Surface(2) = {2};
Curve Loop(3) = {-10, 5, 6, 7}; Plane Surface(3) = {3};
Transfinite Curve{1:10} = 9;
Transfinite Surface{1} = {1, 2, 5, 8} Left;
Transfinite Surface{2} = {2, 3, 4, 5} Left;
Transfinite Surface{3} = {8, 5, 6, 7} Left;

Physical Curve("edge", 1) = {1:8};
Physical Surface("domain", 1) = {1:3};
