// A vertical section through a hall with a vaulted roof and a round duct, in metres.
// roomfenicsx sets cell_size from the case file.
DefineConstant[ cell_size = 0.2 ];

Point(1) = {0, 0, 0};    Point(2) = {8, 0, 0};
Point(3) = {8, 0.3, 0};  Point(4) = {8, 0.9, 0};  Point(5) = {8, 2.5, 0};
Point(6) = {0, 2.5, 0};  Point(7) = {0, 2.2, 0};  Point(8) = {0, 1.7, 0};
Point(9) = {4, -1, 0};   // the centre of the vault
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 5};
Circle(5) = {5, 9, 6};
Line(6) = {6, 7};  Line(7) = {7, 8};  Line(8) = {8, 1};

Point(10) = {4, 3, 0};  Point(11) = {4.4, 3, 0};  Point(12) = {3.6, 3, 0};
Circle(9) = {11, 10, 12};  Circle(10) = {12, 10, 11};

Curve Loop(1) = {1:8};
Curve Loop(2) = {9, 10};
Plane Surface(1) = {1, 2};
MeshSize{1:12} = cell_size;
MeshSize{3, 4, 7, 8, 11, 12} = cell_size / 2;

Physical Surface("air") = {1};
Physical Curve("floor") = {1};
Physical Curve("exhaust") = {3};
Physical Curve("roof") = {5};
Physical Curve("supply") = {7};
