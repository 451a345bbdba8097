. ./model.sh
