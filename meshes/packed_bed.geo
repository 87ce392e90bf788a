// A section through a vessel, in mm: 100 wide and 200 high between two cones, with a nozzle at each end.
// Flow enters at the bottom, and leaves at the top after a filter layer.
//   gmsh -2 packed_bed.geo
radius = 50; nozzle = 10;
neck = 20; cone = 30; bed = 170; filter = 30;

half[] = {nozzle, nozzle, radius, radius, radius, nozzle, nozzle};
y[] = {0, neck, neck + cone, neck + cone + bed, neck + cone + bed + filter,
       neck + 2 * cone + bed + filter, 2 * (neck + cone) + bed + filter};
size[] = {2, 1.5, 4.6, 4.6, 4.6, 1.5, 2};  // finest at the nozzles' corners, where the velocity peaks

For i In {0:6}
  Point(1 + i) = {radius + half[i], y[i], 0, size[i]};
  Point(11 + i) = {radius - half[i], y[i], 0, size[i]};
EndFor
For i In {1:6}
  Line(i) = {i, i + 1};
  Line(10 + i) = {11 + i, 10 + i};
EndFor
Line(21) = {11, 1}; Line(22) = {14, 4}; Line(23) = {15, 5}; Line(24) = {17, 7};

Curve Loop(1) = {21, 1, 2, 3, -22, 13, 12, 11}; Plane Surface(1) = {1};
Curve Loop(2) = {22, 4, -23, 14};               Plane Surface(2) = {2};
Curve Loop(3) = {23, 5, 6, -24, 16, 15};        Plane Surface(3) = {3};

Physical Curve("inlet", 1) = {21};
Physical Curve("outlet", 2) = {24};
Physical Curve("wall", 3) = {1:6, 11:16};
Physical Surface("bed", 1) = {1, 3};
Physical Surface("filter", 2) = {2};
