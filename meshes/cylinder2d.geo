// The channel of benchmark 2D-1 (Schäfer and Turek, 1996). Cells at the cylinder are an eighth of cell_size.
SetFactory("OpenCASCADE");
DefineConstant[ cell_size = 0.03 ];

Rectangle(1) = {0, 0, 0, 2.2, 0.41};
Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

e = 1e-3;
cylinder() = Curve In BoundingBox{0.1, 0.1, -e, 0.3, 0.3, e};
Physical Surface("air") = {3};
Physical Curve("inlet") = Curve In BoundingBox{-e, -e, -e, e, 1, e};
Physical Curve("outlet") = Curve In BoundingBox{2.2 - e, -e, -e, 2.2 + e, 1, e};
Physical Curve("cylinder") = cylinder();

Field[1] = MathEval;
Field[1].F = Sprintf("%g / 8 + %g * (Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05)", cell_size, 4 * cell_size);
Background Field = 1;
Mesh.MeshSizeMax = cell_size;
