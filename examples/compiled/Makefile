# Builds the program and the two FMUs, for Linux or macOS. `make OUT=folder` puts them elsewhere.
OUT ?= .
PYTHON ?= python3
# Without fused operations, C rounds just as Python does.
CFLAGS = -O2 -ffp-contract=off
BINARY = $(if $(filter Darwin,$(shell uname)),darwin64/$*.dylib,linux64/$*.so)

all: $(OUT)/program $(OUT)/agent.fmu $(OUT)/vehicle.fmu

$(OUT)/program: program.c law.h
	$(CC) $(CFLAGS) program.c -o $@ -lm

$(OUT)/%.fmu: %.c %.xml fmi2.h law.h
	mkdir -p $@.parts/binaries/$(dir $(BINARY))
	$(CC) $(CFLAGS) -shared -fPIC $*.c -o $@.parts/binaries/$(BINARY) -lm
	cp $*.xml $@.parts/modelDescription.xml
	$(PYTHON) -m zipfile -c $@ $@.parts/modelDescription.xml $@.parts/binaries
	rm -r $@.parts
