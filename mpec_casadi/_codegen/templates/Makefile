# @MARK@
#
# `make` builds each solver in this folder as a library, libNAME.a, and an example program, NAME_main.
# To cross-compile: make libraries CC=arm-none-eabi-gcc AR=arm-none-eabi-ar CFLAGS='-O2 -mcpu=cortex-m7 ...'

CFLAGS ?= -O2 -Wall -Wextra -pedantic
SOLVERS := $(patsubst %_model.c,%,$(wildcard *_model.c))

.PHONY: all libraries clean
.SECONDARY:

all: $(SOLVERS:=_main)

libraries: $(SOLVERS:%=lib%.a)

%.o: %.c $(wildcard *.h)
	$(CC) -std=c99 $(CFLAGS) -c $< -o $@

$(SOLVERS:%=lib%.a): lib%.a: %.o %_model.o
	$(AR) rcs $@ $^

$(SOLVERS:=_main): %_main: %_main.o lib%.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -lm -o $@

clean:
	rm -f $(foreach name,$(SOLVERS),$(name).o $(name)_model.o $(name)_main.o lib$(name).a $(name)_main)
