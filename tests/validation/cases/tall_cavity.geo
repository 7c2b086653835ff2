// Eight times as high as it is wide, with cells drawn to the walls.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 8, 0}; Point(4) = {0, 8, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 19 Using Bump 0.2;
Transfinite Curve{2, 4} = 73 Using Bump 0.3;
Transfinite Surface{1};
Recombine Surface{1};
