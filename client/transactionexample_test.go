package client_test

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"globalfs/client"
)

// Move an amount between two files, and add a line to a journal that others append to as well.
func ExampleClient_Transact() {
	ctx, files, dir, done := connectToDevCluster()
	defer done()
	check(files.WriteFile(ctx, dir+"/savings", []byte("100"), 0o644))
	check(files.WriteFile(ctx, dir+"/spending", []byte("5"), 0o644))

	errOverdrawn := errors.New("overdrawn")
	add := func(tx *client.Tx, name string, amount int) error {
		text, err := tx.ReadFile(dir + "/" + name)
		if err != nil {
			return err
		}
		balance, err := strconv.Atoi(string(text))
		if err != nil {
			return err
		} else if balance+amount < 0 {
			return errOverdrawn
		}
		return tx.WriteFile(dir+"/"+name, []byte(strconv.Itoa(balance+amount)), 0o644)
	}
	for _, amount := range []int{70, 70} {
		fmt.Println(files.Transact(ctx, func(tx *client.Tx) error {
			journal, err := tx.OpenFile(dir+"/journal", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(journal, "moved", amount)
			return errors.Join(err, add(tx, "spending", amount), add(tx, "savings", -amount))
		}))
	}

	for _, name := range []string{"savings", "spending", "journal"} {
		text, err := files.ReadFile(ctx, dir+"/"+name)
		check(err)
		fmt.Printf("%s: %q\n", name, text)
	}
	// Output:
	// <nil>
	// overdrawn
	// savings: "30"
	// spending: "75"
	// journal: "moved 70\n"
}
