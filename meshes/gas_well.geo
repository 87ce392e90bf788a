// The ring between a well of radius a and a reservoir's edge at radius b, in m, centred on the origin.
// Cells grow in proportion to the radius.
//   gmsh -2 gas_well.geo
a = 0.1; b = 100;
segments = 64; rings = 48;

Point(100) = {0, 0, 0};
cos[] = {1, 0, -1, 0}; sin[] = {0, 1, 0, -1};
For i In {0:3}
  Point(1 + i) = {a * cos[i], a * sin[i], 0};
  Point(11 + i) = {b * cos[i], b * sin[i], 0};
  Line(21 + i) = {1 + i, 11 + i};
EndFor
For i In {0:3}
  next = (i + 1) % 4;
  Circle(1 + i) = {1 + i, 100, 1 + next};
  Circle(11 + i) = {11 + i, 100, 11 + next};
  Curve Loop(1 + i) = {21 + i, 11 + i, -(21 + next), -(1 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor
Transfinite Curve{1:4, 11:14} = segments / 4 + 1;
Transfinite Curve{21:24} = rings + 1 Using Progression (b / a)^(1 / rings);
Transfinite Surface{1:4} Alternate;

Physical Curve("well", 1) = {1:4};
Physical Curve("outer", 2) = {11:14};
Physical Surface("reservoir", 1) = {1:4};
