// The unit cube, with cells drawn to the walls.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Transfinite Curve{:} = 8 Using Bump 0.2;
Transfinite Surface{:};
Recombine Surface{:};
Transfinite Volume{1};
