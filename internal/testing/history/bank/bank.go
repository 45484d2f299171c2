// Package bank moves amounts between files in transactions, and judges what anybody sees of them.
// It is for tests and experiments.
//
// Beside its balance, an account counts its transfers with each of the others. So whoever reads two accounts
// can tell whether it has seen half of a transfer, also without a transaction.
package bank

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"

	"globalfs/client"
)

const (
	maxAccounts    = 8
	openingBalance = 1000
)

// ErrBroken means that a guarantee does not hold. Any other error is a failure to do or to see something.
var ErrBroken = errors.New("the accounts are broken")

type account struct {
	Balance   int64
	Transfers [maxAccounts]int64 // with each account
}

func decode(data []byte, err error) (a account, _ error) {
	if err != nil {
		return a, err
	}
	if n, err := binary.Decode(data, binary.BigEndian, &a); err != nil || n != len(data) {
		return a, fmt.Errorf("%w: one has %d bytes", ErrBroken, len(data))
	}
	return a, nil
}

// write leaves the size alone, as a plain reader may take more than one call.
func (a account) write(tx *client.Tx, path string) error {
	f, err := tx.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	return binary.Write(f, binary.BigEndian, a)
}

// Bank is safe for concurrent use.
type Bank struct {
	paths []string

	mu            sync.Mutex
	done, inDoubt [maxAccounts][maxAccounts]int64 // transfers, from each account to each
}

// Open makes an account at each of two to eight paths.
func Open(ctx context.Context, files *client.Client, paths ...string) (*Bank, error) {
	return &Bank{paths: paths}, files.Transact(ctx, func(tx *client.Tx) (err error) {
		for _, path := range paths {
			err = errors.Join(err, account{Balance: openingBalance}.write(tx, path))
		}
		return err
	})
}

// Transfer moves a random part of one account's balance to another.
func (b *Bank) Transfer(ctx context.Context, files *client.Client) error {
	order := rand.Perm(len(b.paths))
	i, j := order[0], order[1]
	err := files.Transact(ctx, func(tx *client.Tx) error {
		from, errFrom := decode(tx.ReadFile(b.paths[i]))
		to, errTo := decode(tx.ReadFile(b.paths[j]))
		if err := errors.Join(errFrom, errTo); err != nil {
			return err
		}
		if from.Transfers[j] != to.Transfers[i] {
			return fmt.Errorf("%w: a transfer has found %v in %s and %v in %s", ErrBroken, from, b.paths[i], to, b.paths[j])
		}
		amount := rand.Int64N(from.Balance + 1)
		from.Balance, to.Balance = from.Balance-amount, to.Balance+amount
		from.Transfers[j]++
		to.Transfers[i]++
		return errors.Join(from.write(tx, b.paths[i]), to.write(tx, b.paths[j]))
	})
	b.mu.Lock()
	defer b.mu.Unlock()
	if err == nil {
		b.done[i][j]++
	} else if errors.Is(err, client.ErrInDoubt) {
		b.inDoubt[i][j]++
	}
	return err
}

// Audit checks the total in a transaction that only reads.
func (b *Bank) Audit(ctx context.Context, files *client.Client) error {
	var accounts []account
	err := files.Transact(ctx, func(tx *client.Tx) (err error) {
		accounts, err = b.readAll(tx.ReadFile)
		return err
	})
	if err != nil {
		return err
	}
	return b.checkTotal(accounts)
}

// Watch reads the accounts one after the other, in no transaction. A later one may be newer, but never older.
func (b *Bank) Watch(read func(path string) ([]byte, error)) error {
	seen := map[int]account{}
	for _, j := range rand.Perm(len(b.paths)) {
		later, err := decode(read(b.paths[j]))
		if err != nil {
			return err
		}
		for i, earlier := range seen {
			if later.Transfers[i] < earlier.Transfers[j] {
				return fmt.Errorf("%w: %s had %v, and then %s only %v", ErrBroken, b.paths[i], earlier, b.paths[j], later)
			}
		}
		seen[j] = later
	}
	return nil
}

// Verify needs the accounts to be at rest. It checks the total, and that they have each transfer that has succeeded,
// and none that has failed without being in doubt. It returns how many they have.
func (b *Bank) Verify(read func(path string) ([]byte, error)) (transfers int64, err error) {
	accounts, err := b.readAll(read)
	if err != nil {
		return 0, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, a := range accounts {
		for j, count := range a.Transfers[:i] {
			if least := b.done[i][j] + b.done[j][i]; count < least || count > least+b.inDoubt[i][j]+b.inDoubt[j][i] {
				return 0, fmt.Errorf("%w: %s has %d transfers with %s, of %d that have succeeded", ErrBroken, b.paths[i], count, b.paths[j], least)
			}
			transfers += count
		}
	}
	return transfers, b.checkTotal(accounts)
}

func (b *Bank) readAll(read func(path string) ([]byte, error)) (accounts []account, err error) {
	accounts = make([]account, len(b.paths))
	for i := 0; i < len(accounts) && err == nil; i++ {
		accounts[i], err = decode(read(b.paths[i]))
	}
	return accounts, err
}

func (b *Bank) checkTotal(accounts []account) error {
	missing, torn := int64(len(accounts))*openingBalance, false
	for i, a := range accounts {
		missing -= a.Balance
		for j, other := range accounts {
			torn = torn || a.Transfers[j] != other.Transfers[i]
		}
	}
	if missing != 0 || torn {
		return fmt.Errorf("%w: %d is missing from %q, which have %v", ErrBroken, missing, b.paths, accounts)
	}
	return nil
}
