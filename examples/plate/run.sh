set -e
awk -v n={{ cells }} -f mesh.awk > mesh.inp
ccx job
