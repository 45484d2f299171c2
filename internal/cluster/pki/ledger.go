package pki

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"globalfs/internal/base/smallfile"
)

// The CA keeps each certificate that it has issued, without its key, in a file of this directory.
const (
	ledgerDir    = "issued"
	ledgerSuffix = ".crt"
)

// Serial is a certificate's serial number, as 40 hexadecimal digits.
type Serial string

func serialFrom(number *big.Int) Serial { return Serial(fmt.Sprintf("%040x", number)) }

func serialOf(certificate *x509.Certificate) Serial { return serialFrom(certificate.SerialNumber) }

// ParseSerial also reads a serial number as OpenSSL prints it.
func ParseSerial(text string) (Serial, bool) {
	digits := strings.ReplaceAll(text, ":", "")
	number, ok := new(big.Int).SetString(digits, 16)
	if !ok || number.Sign() <= 0 || len(digits) < 32 || len(digits) > 40 {
		return "", false
	}
	return serialFrom(number), true
}

// Certificate is what an operator needs to know of one.
type Certificate struct {
	Identity
	Serial          Serial
	Issued, Expires time.Time
}

func describe(certificate *x509.Certificate) Certificate {
	return Certificate{IdentityOf(certificate), serialOf(certificate), certificate.NotBefore.Add(clockSkew), certificate.NotAfter}
}

func record(dir string, certificate *x509.Certificate) error {
	dir = filepath.Join(dir, ledgerDir)
	if err := smallfile.MakeDir(dir, 0o755); err != nil {
		return err
	}
	return smallfile.Create(filepath.Join(dir, string(serialOf(certificate))+ledgerSuffix), encodePEM(pemCertificate, certificate.Raw), 0o644)
}

// Issued returns the certificates that the CA in a credentials directory has made, by name and age.
func Issued(dir string) ([]Certificate, error) {
	dir = filepath.Join(dir, ledgerDir)
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var issued []Certificate
	for _, file := range files {
		if filepath.Ext(file.Name()) != ledgerSuffix {
			continue
		}
		path := filepath.Join(dir, file.Name())
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		block, _ := pem.Decode(text)
		certificate, err := x509.ParseCertificate(cmp.Or(block, &pem.Block{}).Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s holds no certificate; restore it from a copy, or move it away", path)
		}
		issued = append(issued, describe(certificate))
	}
	slices.SortFunc(issued, func(a, b Certificate) int { return cmp.Or(strings.Compare(a.Name, b.Name), a.Issued.Compare(b.Issued)) })
	return issued, nil
}
