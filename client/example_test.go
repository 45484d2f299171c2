package client_test

import (
	"context"
	"fmt"
	"io/fs"
	"os"

	"globalfs/client"
)

func ExampleConnect() {
	clusterFile, dir, done := devCluster()
	defer done()

	ctx := context.Background()
	files, err := client.Connect(ctx, client.Options{ClusterFile: clusterFile, Region: "us-west"})
	check(err)
	check(files.WriteFile(ctx, dir+"/greeting", []byte("hello"), 0o644))
	greeting, err := files.ReadFile(ctx, dir+"/greeting")
	check(err)
	fmt.Printf("%s\n", greeting)
	check(files.Close()) // which commits what has been written
	// Output: hello
}

// Swap the halves of a file without reading or writing them.
func ExampleFile_Yank() {
	ctx, files, dir, done := connectToDevCluster()
	defer done()
	check(files.WriteFile(ctx, dir+"/words", []byte("world hello "), 0o644))

	f, err := files.OpenFile(ctx, dir+"/words", os.O_RDWR, 0)
	check(err)
	defer f.Close()
	whole, err := f.Yank(0, 12)
	check(err)
	check(f.Paste(0, whole.Section(6, 6), whole.Section(0, 6)))

	words, err := files.ReadFile(ctx, dir+"/words")
	check(err)
	fmt.Printf("%q\n", words)
	// Output: "hello world "
}

func ExampleClient_Concat() {
	ctx, files, dir, done := connectToDevCluster()
	defer done()
	check(files.WriteFile(ctx, dir+"/monday", []byte("rain\n"), 0o644))
	check(files.WriteFile(ctx, dir+"/tuesday", []byte("sun\n"), 0o644))

	check(files.Concat(ctx, dir+"/week", []string{dir + "/monday", dir + "/tuesday"}, 0o644))

	week, err := files.ReadFile(ctx, dir+"/week")
	check(err)
	fmt.Printf("%s", week)
	// Output:
	// rain
	// sun
}

func ExampleClient_FS() {
	ctx, files, dir, done := connectToDevCluster()
	defer done()
	check(files.Mkdir(ctx, dir+"/notes", 0o755))
	check(files.WriteFile(ctx, dir+"/notes/plan.txt", nil, 0o644))

	names, err := fs.Glob(files.FS(ctx, dir), "*/*.txt")
	check(err)
	fmt.Println(names)
	// Output: [notes/plan.txt]
}
