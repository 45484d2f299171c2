// Oldkernel runs the project's tests on one of Debian's older kernels, in a QEMU guest with no network.
//
//	go run ./e2e/oldkernel [flags] [-- flags of the test binary]
//
// It exits with 0 only if every chosen test ran and passed in the guest.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"
)

type options struct {
	kernel, mirror string
	tags           string
	verbose        bool
	timeout        time.Duration
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	o, suites := parseFlags()
	err := run(ctx, o, suites)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "FAIL: oldkernel:", err)
		os.Exit(1)
	}
}

func parseFlags() (options, []suite) {
	var o options
	flag.StringVar(&o.kernel, "kernel", "6.1", "the version of Linux: "+knownKernels())
	flag.StringVar(&o.mirror, "mirror", "", "the URL of a Debian archive (default: the one that apt uses here)")
	flag.StringVar(&o.tags, "tags", "", "build tags of the tests")
	flag.BoolVar(&o.verbose, "v", false, "print all of the tests' output, and the kernel's")
	flag.DurationVar(&o.timeout, "timeout", 30*time.Minute, "how long a guest may run")
	pkg := flag.String("pkg", "", "the package to test (default: the short set, or "+posixTests+" with -run)")
	pattern := flag.String("run", "", "run only the tests that match, as go test does")
	flag.Parse()
	return o, chooseSuites(*pkg, *pattern, flag.Args())
}

func run(ctx context.Context, o options, suites []suite) error {
	if runtime.GOARCH != "amd64" {
		return errors.New("the guest runs this machine's programs, so the machine must be amd64")
	}
	kernel, err := cachedKernel(ctx, o.kernel, o.mirror)
	if err != nil {
		return err
	}
	var running sync.WaitGroup
	failures, turns := make([]error, len(suites)), make(chan struct{}, runtime.NumCPU())
	for i, s := range suites {
		turns <- struct{}{}
		running.Go(func() {
			defer func() { <-turns }()
			g := &guest{options: o, suite: s, kernelDir: kernel}
			if err := g.run(ctx, len(suites) == 1); err != nil {
				failures[i] = fmt.Errorf("%s: %w", s.pkg, err)
			}
		})
	}
	running.Wait()
	return errors.Join(failures...)
}

// run prints the guest's output as it comes if the guest is alone, and else at its end.
func (g *guest) run(ctx context.Context, alone bool) (err error) {
	start := time.Now()
	g.work, err = os.MkdirTemp("", "oldkernel-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(g.work)
	if err := g.assemble(ctx); err != nil {
		return err
	}
	var held strings.Builder
	var out io.Writer = &held
	if alone {
		out = os.Stdout
	}
	err = g.boot(ctx, out)
	fmt.Printf("%s%s took %v\n", held.String(), g.pkg, time.Since(start).Round(time.Second))
	return err
}
