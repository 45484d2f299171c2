package client_test

import (
	"context"
	"fmt"
	"log"
	"slices"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// exampleTest stands in for the test that an example does not have.
type exampleTest struct {
	testing.TB
	cleanups []func()
}

func (e *exampleTest) Cleanup(f func())                { e.cleanups = append(e.cleanups, f) }
func (*exampleTest) Helper()                           {}
func (*exampleTest) Name() string                      { return "an example" }
func (*exampleTest) Failed() bool                      { return false }
func (*exampleTest) Log(args ...any)                   { log.Print(args...) }
func (*exampleTest) Logf(format string, args ...any)   { log.Printf(format, args...) }
func (*exampleTest) Error(args ...any)                 { fmt.Println(args...) } // which spoils the output
func (*exampleTest) Errorf(format string, args ...any) { fmt.Printf(format, args...) }
func (*exampleTest) Fatal(args ...any)                 { log.Panic(args...) }
func (*exampleTest) Fatalf(format string, args ...any) { log.Panicf(format, args...) }

// devCluster gives an example a new directory in a running cluster.
func devCluster() (clusterFile, dir string, done func()) {
	e := &exampleTest{}
	c := testcluster.Shared(e, "--regions", "2", "--nodes", "1", "--wan=false")
	return c.Dir.ClusterFile(), c.NewDir("us-west"), func() {
		for _, cleanup := range slices.Backward(e.cleanups) {
			cleanup()
		}
	}
}

func connectToDevCluster() (ctx context.Context, files *client.Client, dir string, done func()) {
	clusterFile, dir, release := devCluster()
	files, err := client.Connect(context.Background(), client.Options{ClusterFile: clusterFile, Region: "us-west"})
	check(err)
	return context.Background(), files, dir, func() {
		defer release()
		check(files.Close())
	}
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
