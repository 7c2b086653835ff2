// The channel of benchmark 3D-1Z (Schäfer and Turek, 1996). Cells at the cylinder are a fifth of cell_size.
SetFactory("OpenCASCADE");
DefineConstant[ cell_size = 0.1 ];

H = 0.41;
Box(1) = {0, 0, 0, 2.5, H, H};
Cylinder(2) = {0.5, 0.2, 0, 0, 0, H, 0.05};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

e = 1e-3;
Physical Volume("air") = {3};
Physical Surface("inlet") = Surface In BoundingBox{-e, -e, -e, e, 1, 1};
Physical Surface("outlet") = Surface In BoundingBox{2.5 - e, -e, -e, 2.5 + e, 1, 1};
Physical Surface("cylinder") = Surface In BoundingBox{0.4, 0.1, -e, 0.6, 0.3, 1};

Field[1] = MathEval;
Field[1].F = Sprintf("%g / 5 + %g * (Sqrt((x - 0.5)^2 + (y - 0.2)^2) - 0.05)", cell_size, 3 * cell_size);
Background Field = 1;
Mesh.MeshSizeMax = cell_size;
Mesh.MeshSizeExtendFromBoundary = 0;
